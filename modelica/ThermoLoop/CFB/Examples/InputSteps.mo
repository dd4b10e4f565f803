within ThermoLoop.CFB.Examples;
model InputSteps "A step of 4 % in each input in turn, at three quarters of full load"
  extends ThermoLoop.Icons.Example;
  parameter Real size = 0.04 "Each step, as a share of its input";
  ThermoLoop.CFB.Unit plant "The unit at THA75% of Yang's Table 2"
    annotation (Placement(transformation(extent={{-30,-30},{30,30}})));
equation
  plant.valve = 0.82*(if time < 600 then 1 else 1 + size);
  plant.air = 321.3*(if time < 3000 then 1 else 1 + size);
  plant.fuel = 55*(if time < 8000 then 1 else 1 + size);
  plant.feedwater = 360.7*(if time < 13000 then 1 else 1 + size);
  annotation (
    experiment(StopTime=16000, Interval=10, Tolerance=1e-6),
    Documentation(info="<html>
<p>Plot <code>plant.power</code>, <code>plant.pressure</code> and <code>plant.enthalpy</code>.</p>
<ul>
<li>At 600 s the valve gives a surge of power that fades as the pressure falls.</li>
<li>At 3000 s air burns stored carbon: power rises soon, and fades with <code>plant.furnace.carbon</code>.</li>
<li>At 8000 s fuel raises all three outputs, slowly and for good.</li>
<li>At 13000 s feedwater brings the enthalpy back down.</li>
</ul>
</html>"));
end InputSteps;
