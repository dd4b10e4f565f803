model Vessel "A heated vessel, with parameters that a log cannot determine"
  parameter Real C(unit="J/K", min=1) = 1000 "Heat capacity";
  parameter Real U(min=0) = 5 "Loss coefficient";
  parameter Real A(min=0) = 1 "Area, which acts only through U*A";
  parameter Real T0 = 293.15 "First temperature";
  parameter Real colour = 3 "Acts on nothing that is logged";
  parameter Real T_max = 1e9 "Above this the model warns";
  input Real Q(unit="W", start=0);
  input Real T_amb(unit="K", start=293.15);
  output Real T(unit="K", start=T0, fixed=true);
  output Real glow;
equation
  C*der(T) = Q - U*A*(T - T_amb);
  assert(T < T_max, "The vessel is too hot", AssertionLevel.warning);
  glow = colour*T;
end Vessel;
