within ThermoLoop.Circuits.Liquids;
record Water "Water, below its boiling point at 3 bar"
  extends ThermoLoop.Circuits.Liquids.Liquid(rho=990, cp=4180, T_min=0, T_max=130);
  annotation (
    Documentation(info="<html>
<p>The properties are those at 45 degC.</p>
</html>"));
end Water;
