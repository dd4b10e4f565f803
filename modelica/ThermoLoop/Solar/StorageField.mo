within ThermoLoop.Solar;
model StorageField "A collector field that charges a tank, from which a load is fed"
  parameter Boolean steadyStart = true "Whether to start in steady state, or else at 200 degC" annotation (Evaluate=true);

  ThermoLoop.Interfaces.RealInput q(unit="m3/s", min=0, max=0.05, nominal=0.01, start=0.008)
    "Oil flow through the field" annotation (Placement(transformation(extent={{-140,-20},{-100,20}})));
  ThermoLoop.Interfaces.RealInput irradiance(unit="W/m2", min=-50, max=1500, nominal=800, start=800)
    "Direct irradiance on the aperture" annotation (Placement(transformation(extent={{-140,27},{-100,67}})));
  ThermoLoop.Interfaces.RealInput T_amb(unit="degC", min=-50, max=60, nominal=25, start=25)
    "Air temperature" annotation (Placement(transformation(extent={{-140,70},{-100,110}})));
  ThermoLoop.Interfaces.RealInput fromTank(unit="1", min=0, max=1, start=1)
    "Share of the field's flow that is not recirculated" annotation (Placement(transformation(extent={{-140,-63},{-100,-23}})));
  ThermoLoop.Interfaces.RealInput q_load(unit="m3/s", min=0, max=0.05, nominal=0.01, start=0.012)
    "Oil flow through the load" annotation (Placement(transformation(extent={{-140,-90},{-100,-50}})));
  ThermoLoop.Interfaces.RealInput demand(unit="W", min=0, nominal=1e6, start=1.5e6)
    "Heat that the load asks for" annotation (Placement(transformation(extent={{-140,-120},{-100,-80}})));
  ThermoLoop.Interfaces.RealOutput T_out(unit="degC", nominal=200)
    "Oil at the outlet of the field" annotation (Placement(transformation(extent={{100,60},{120,80}})));
  ThermoLoop.Interfaces.RealOutput T_supply(unit="degC", nominal=200)
    "Oil at the top of the tank" annotation (Placement(transformation(extent={{100,10},{120,30}})));
  ThermoLoop.Interfaces.RealOutput delivered(unit="W", nominal=1e6)
    "Heat that the load gets" annotation (Placement(transformation(extent={{100,-70},{120,-50}})));

  ThermoLoop.Circuits.Pump pump
    "Pump of the field" annotation (Placement(transformation(extent={{-80,-20},{-60,0}})));
  ThermoLoop.Circuits.Collector collector(T_start=200, steadyStart=steadyStart)
    "The ACUREX field" annotation (Placement(transformation(extent={{-50,30},{-30,50}})));
  ThermoLoop.Circuits.Pipe pipe(n=10, T_start=200, steadyStart=steadyStart)
    "From the field to the tank" annotation (Placement(transformation(extent={{-20,30},{0,50}})));
  ThermoLoop.Circuits.ThreeWayValve valve
    "Recirculates oil past the tank" annotation (Placement(transformation(extent={{-20,-50},{-40,-30}})));
  ThermoLoop.Circuits.Tank tank(V=40, UA=40, T_start=200, steadyStart=steadyStart)
    "Storage, of a size that we assume" annotation (Placement(transformation(extent={{10,-10},{30,10}})));
  ThermoLoop.Circuits.Pump loadPump
    "Pump of the load" annotation (Placement(transformation(extent={{50,-2},{70,18}})));
  ThermoLoop.Circuits.HeatLoad load(T_use=175, T_start=200, steadyStart=steadyStart)
    "A process that uses heat at 175 degC" annotation (Placement(transformation(extent={{70,-50},{50,-30}})));
  ThermoLoop.Circuits.Surroundings air
    "The air" annotation (Placement(transformation(extent={{-80,80},{-60,100}})));

  ThermoLoop.Units.Energy stored "Heat held by all the components above 0 degC";
  ThermoLoop.Units.Power lost "Heat lost to the air";
equation
  stored = collector.E + pipe.E + tank.E + load.E;
  lost = air.heatPort.Q_flow;

  connect(tank.sourceBottom, valve.main)
    annotation (Line(points={{14,-8},{14,-40},{-20,-40}}, color={0,127,255}));
  connect(valve.common, pump.inlet)
    annotation (Line(points={{-40,-40},{-86,-40},{-86,-10},{-80,-10}}, color={0,127,255}));
  connect(pump.outlet, collector.inlet)
    annotation (Line(points={{-60,-10},{-56,-10},{-56,40},{-50,40}}, color={0,127,255}));
  connect(collector.outlet, pipe.inlet)
    annotation (Line(points={{-30,40},{-20,40}}, color={0,127,255}));
  connect(pipe.outlet, tank.sourceTop)
    annotation (Line(points={{0,40},{14,40},{14,8}}, color={0,127,255}));
  connect(pipe.outlet, valve.bypass)
    annotation (Line(points={{0,40},{4,40},{4,-56},{-30,-56},{-30,-50}}, color={0,127,255}));
  connect(tank.loadTop, loadPump.inlet)
    annotation (Line(points={{26,8},{50,8}}, color={0,127,255}));
  connect(loadPump.outlet, load.inlet)
    annotation (Line(points={{70,8},{80,8},{80,-40},{70,-40}}, color={0,127,255}));
  connect(load.outlet, tank.loadBottom)
    annotation (Line(points={{50,-40},{26,-40},{26,-8}}, color={0,127,255}));
  connect(air.heatPort, collector.heatPort)
    annotation (Line(points={{-60,90},{-40,90},{-40,50}}, color={191,0,0}));
  connect(air.heatPort, pipe.heatPort)
    annotation (Line(points={{-60,90},{-10,90},{-10,44}}, color={191,0,0}));
  connect(air.heatPort, tank.heatPort)
    annotation (Line(points={{-60,90},{20,90},{20,10}}, color={191,0,0}));
  connect(q, pump.q)
    annotation (Line(points={{-120,0},{-92,0},{-92,-3},{-82,-3}}, color={0,0,127}));
  connect(irradiance, collector.irradiance)
    annotation (Line(points={{-120,47},{-52,47}}, color={0,0,127}));
  connect(T_amb, air.T)
    annotation (Line(points={{-120,90},{-82,90}}, color={0,0,127}));
  connect(fromTank, valve.opening)
    annotation (Line(points={{-120,-43},{-94,-43},{-94,-24},{-12,-24},{-12,-33},{-18,-33}}, color={0,0,127}));
  connect(q_load, loadPump.q)
    annotation (Line(points={{-120,-70},{42,-70},{42,15},{48,15}}, color={0,0,127}));
  connect(demand, load.demand)
    annotation (Line(points={{-120,-100},{86,-100},{86,-33},{72,-33}}, color={0,0,127}));
  connect(collector.T_out, T_out)
    annotation (Line(points={{-29,34},{-25,34},{-25,70},{110,70}}, color={0,0,127}));
  connect(tank.T_top, T_supply)
    annotation (Line(points={{31,4},{36,4},{36,24},{96,24},{96,20},{110,20}}, color={0,0,127}));
  connect(load.delivered, delivered)
    annotation (Line(points={{49,-34},{46,-34},{46,-60},{110,-60}}, color={0,0,127}));
  annotation (
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, lineColor={60,60,60}, fillColor={235,245,255}, fillPattern=FillPattern.Solid),
      Ellipse(extent={{-85,88},{-45,48}}, lineColor={60,60,60}, fillColor={255,210,60}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{10,60},{70,-60}}, lineColor={60,60,60}, fillColor={235,130,110}, fillPattern=FillPattern.Solid),
      Text(extent={{-150,-105},{150,-145}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>It is drawn from <code>Circuits</code>, and <code>der(stored) = collector.absorbed - lost - delivered</code>. A steady
start needs a demand that exceeds what the field collects: otherwise the tank would heat without end.</p>
</html>"));
end StorageField;
