within ThermoLoop.Solar.Oils;
record Oil "Properties as polynomials of the temperature in degC"
  extends ThermoLoop.Icons.Record;
  parameter ThermoLoop.Units.Density rho0 = 800 "Density at 0 degC";
  parameter Real rho1(unit="kg/(m3.K)") = 0 "Linear term of the density";
  parameter Real rho2(unit="kg/(m3.K2)") = 0 "Quadratic term of the density";
  parameter ThermoLoop.Units.SpecificHeatCapacity c0 = 2000 "Specific heat capacity at 0 degC";
  parameter Real c1(unit="J/(kg.K2)") = 0 "Linear term of the specific heat capacity";
  parameter ThermoLoop.Units.Temperature_degC T_max = 420 "Above this the properties are held (assumed)";
  annotation (Documentation(info="<html>
<pre>rho = rho0 + rho1 T + rho2 T^2
c   = c0 + c1 T</pre>
</html>"));
end Oil;
