model OddField "A field as another maker might give it: other units and names, cold at the start, a slow sensor"
  input Real V(unit="l/s", start=0);
  input Real G(unit="kW/m2", start=0);
  input Real supply(unit="K", start=0);
  output Real Tret(unit="K", start=300, fixed=true);
  parameter Real sign = 1 "-1 makes a plant that sunshine cools";
  Real T[4](each start=300, each fixed=true);
equation
  der(T[1]) = 0.2*sign*G - 1e-4*(T[1] - 290) - V/500*(T[1] - supply);
  for i in 2:4 loop
    der(T[i]) = 0.2*sign*G - 1e-4*(T[i] - 290) - V/500*(T[i] - T[i - 1]);
  end for;
  20*der(Tret) = T[4] - Tret;
end OddField;
