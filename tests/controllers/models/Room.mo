model Room "A room with a heat pump and an electric heater, on one meter"
  parameter Real C(unit="J/K") = 2e5;
  parameter Real G(unit="W/K") = 100;
  input Real pump(unit="W", start=1000);
  input Real heater(unit="W", start=0);
  input Real outdoor(unit="degC", start=10);
  output Real T(unit="degC", start=20, fixed=true);
  output Real meter(unit="W") = pump/3 + heater;
equation
  C*der(T) = pump + heater - G*(T - outdoor);
end Room;
