within ThermoLoop.CFB.Components;
function flowWork "Pressure times specific volume of steam, from its internal energy"
  extends ThermoLoop.Icons.Function;
  input ThermoLoop.Units.SpecificEnergy_MJ u "Specific internal energy";
  output ThermoLoop.Units.SpecificEnergy_MJ pv "Pressure times specific volume";
algorithm
  pv := ThermoLoop.Math.smoothMax(0.3*(u - 1.943), 0.04, 0.06);
  annotation (smoothOrder=1, Documentation(info="<html>
<p>Callendar's equation of state for steam:</p>
<pre>p v = 0.3 (u - 1.943 MJ/kg)</pre>
<p>It is within 1.6 % of IAPWS-IF97 from 12 to 32 MPa and 2.72 to 3.55 MJ/kg. Below 2.4 MJ/kg it bends towards a
constant, which keeps a flooded boiler solvable but does not describe water.</p>
</html>"));
end flowWork;
