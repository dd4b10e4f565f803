model Heater "A heated mass: C dT/dt = efficiency Q - G (T - T_amb)"
  parameter Real C(unit="J/K") = 2000;
  parameter Real G(unit="W/K") = 50;
  parameter Real efficiency = 1;
  parameter Real T_trip(unit="K") = 1000;
  parameter Real T_warn(unit="K") = 1000;
  input Real Q(unit="W", min=0, max=5000, start=1000);
  input Real T_amb(unit="K", start=293.15);
  output Real T(unit="K");
  output Real loss(unit="W") = G*(T - T_amb);
initial equation
  der(T) = 0;
equation
  C*der(T) = efficiency*Q - loss;
  assert(T < T_trip, "the heater tripped");
  assert(T < T_warn, "the heater is hot", AssertionLevel.warning);
end Heater;
