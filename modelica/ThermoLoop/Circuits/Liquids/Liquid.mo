within ThermoLoop.Circuits.Liquids;
record Liquid "A liquid, by default the oil of the ACUREX field at 200 degC"
  extends ThermoLoop.Icons.Record;
  parameter ThermoLoop.Units.Density rho(min=1) = 769 "Density (Andrade 2012)";
  parameter ThermoLoop.Units.SpecificHeatCapacity cp(min=1) = 2516 "Specific heat capacity (Andrade 2012)";
  parameter ThermoLoop.Units.Temperature_degC T_min = -20 "Below this it does not flow (assumed)";
  parameter ThermoLoop.Units.Temperature_degC T_max = 400 "Above this it boils or breaks down (assumed)";
  annotation (
    Documentation(info="<html>
<p>Its specific enthalpy is <code>cp</code> times its temperature in degC.</p>
</html>"));
end Liquid;
