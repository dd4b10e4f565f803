within ThermoLoop.CFB;
model Unit "660 MW once-through circulating fluidised bed boiler with its turbine"
  import ThermoLoop.Units;
  parameter Units.SpecificEnergy_MJ heatingValue(min=1) = 17.7 "Lower heating value of the fuel (assumed)";
  parameter Units.Time burnoutTime(min=1) = 540 "Mean life of the carbon at rated air (Yang 2022: 8 to 10 min)";
  parameter Units.SpecificEnergy_MJ h_feed = 0.9 "Enthalpy of the feedwater (assumed: main steam near 600 degC)";
  parameter Units.Fraction evaporatorShare = 0.7219 "Evaporator's share of the heat at full load (fit to Table 2)"
    annotation (Dialog(group="Calibration"));
  parameter Real evaporatorShareSlope = -0.00652 "Rise of that share from no load to full load (fit to Table 2)"
    annotation (Dialog(group="Calibration"));
  parameter Units.MassFlowRate m_rated(min=1) = 533.4 "Turbine's flow at full load (fit to Table 2)"
    annotation (Dialog(group="Calibration"));
  parameter Units.Fraction flowBend = 0.1128 "Bend of the turbine's flow against load (fit to Table 2)"
    annotation (Dialog(group="Calibration"));
  parameter Units.Fraction efficiency = 0.4846 "Cycle efficiency at full load (fit to Table 2)"
    annotation (Dialog(group="Calibration"));
  parameter Real efficiencySlope = 0.05797 "Rise of that efficiency from no load to full load (fit to Table 2)"
    annotation (Dialog(group="Calibration"));

  ThermoLoop.Interfaces.RealInput fuel(unit="kg/s", min=0, max=90, nominal=80, start=81.7) "Fuel command, u_B"
    annotation (Placement(transformation(extent={{-180,70},{-140,110}}),
      iconTransformation(extent={{-140,55},{-100,95}})));
  ThermoLoop.Interfaces.RealInput air(unit="Nm3/s", min=0, max=500, nominal=500, start=475.6)
    "Air flow at normal conditions, u_A"
    annotation (Placement(transformation(extent={{-180,20},{-140,60}}),
      iconTransformation(extent={{-140,5},{-100,45}})));
  ThermoLoop.Interfaces.RealInput feedwater(unit="kg/s", min=0, max=550, nominal=500, start=527.8)
    "Feedwater flow, u_W"
    annotation (Placement(transformation(extent={{-180,-40},{-140,0}}),
      iconTransformation(extent={{-140,-45},{-100,-5}})));
  ThermoLoop.Interfaces.RealInput valve(unit="1", min=0, max=1, nominal=1, start=0.91)
    "Opening of the governor valve, u_T"
    annotation (Placement(transformation(extent={{-180,-100},{-140,-60}}),
      iconTransformation(extent={{-140,-95},{-100,-55}})));
  ThermoLoop.Interfaces.RealOutput power(unit="MW", nominal=500) "Electric power, N_e"
    annotation (Placement(transformation(extent={{140,-30},{160,-10}}),
      iconTransformation(extent={{100,50},{120,70}})));
  ThermoLoop.Interfaces.RealOutput pressure(unit="MPa", nominal=20) "Main steam pressure, P_ST"
    annotation (Placement(transformation(extent={{140,-70},{160,-50}}),
      iconTransformation(extent={{100,-10},{120,10}})));
  ThermoLoop.Interfaces.RealOutput enthalpy(unit="kJ/kg", nominal=2750) "Enthalpy at the separator, h_m"
    annotation (Placement(transformation(extent={{140,-110},{160,-90}}),
      iconTransformation(extent={{100,-70},{120,-50}})));

  ThermoLoop.Blocks.DeadTime feeder(delayTime=45, n=3, u_nominal=80) "Conveying and drying (assumed)"
    annotation (Placement(transformation(extent={{-120,80},{-100,100}})));
  ThermoLoop.Blocks.Lag fans(tau=10, u_nominal=500) "Air flow control (assumed)"
    annotation (Placement(transformation(extent={{-120,30},{-100,50}})));
  Components.Furnace furnace(
    final heatingValue=heatingValue,
    final burnoutTime=burnoutTime,
    final evaporatorShare=evaporatorShare,
    final evaporatorShareSlope=evaporatorShareSlope) "Furnace, cyclones and bed"
    annotation (Placement(transformation(extent={{-80,40},{-30,90}})));
  Components.FeedPump pump(final h_feed=h_feed) "Feed pump"
    annotation (Placement(transformation(extent={{-90,-30},{-70,-10}})));
  Components.HeatedVolume evaporator(V=280, C_wall=130, G=30)
    "Economiser, water walls and separator: two thirds of Fan's volume and metal, scaled to 660 MW"
    annotation (Placement(transformation(extent={{-30,-30},{-10,-10}})));
  Components.SteamLine line "Pressure drop of the superheater"
    annotation (Placement(transformation(extent={{10,-30},{30,-10}})));
  Components.HeatedVolume superheater(V=140, C_wall=80, G=10, h_ref=3.4, T_ref=570.7, dT_dh=334, dT_p=167)
    "Superheater and main steam pipe: the other third"
    annotation (Placement(transformation(extent={{50,-30},{70,-10}})));
  Components.Turbine turbine(
    final m_rated=m_rated,
    final flowBend=flowBend,
    final efficiency=efficiency,
    final efficiencySlope=efficiencySlope,
    final h_feed=h_feed) "Turbine and generator"
    annotation (Placement(transformation(extent={{90,-40},{130,0}})));
equation
  pressure = superheater.p;
  enthalpy = 1000*evaporator.h;
  connect(fuel, feeder.u) annotation (Line(points={{-160,90},{-122,90}}, color={0,0,127}));
  connect(air, fans.u) annotation (Line(points={{-160,40},{-122,40}}, color={0,0,127}));
  connect(feeder.y, furnace.fuel) annotation (Line(points={{-99,90},{-94,90},{-94,75},{-85,75}}, color={0,0,127}));
  connect(fans.y, furnace.air) annotation (Line(points={{-99,40},{-94,40},{-94,55},{-85,55}}, color={0,0,127}));
  connect(furnace.Q_evaporator, evaporator.Q)
    annotation (Line(points={{-27.5,55},{-20,55},{-20,-12}}, color={191,0,0}));
  connect(furnace.Q_superheater, superheater.Q)
    annotation (Line(points={{-27.5,75},{60,75},{60,-12}}, color={191,0,0}));
  connect(feedwater, pump.demand) annotation (Line(points={{-160,-20},{-92,-20}}, color={0,0,127}));
  connect(pump.outlet, evaporator.inlet) annotation (Line(points={{-70,-20},{-30,-20}}, color={0,127,255}));
  connect(evaporator.outlet, line.inlet) annotation (Line(points={{-10,-20},{10,-20}}, color={0,127,255}));
  connect(line.outlet, superheater.inlet) annotation (Line(points={{30,-20},{50,-20}}, color={0,127,255}));
  connect(superheater.outlet, turbine.inlet) annotation (Line(points={{70,-20},{90,-20}}, color={0,127,255}));
  connect(valve, turbine.valve) annotation (Line(points={{-160,-80},{98,-80},{98,-40}}, color={0,0,127}));
  connect(turbine.power, power) annotation (Line(points={{132,-20},{150,-20}}, color={0,0,127}));
  annotation (
    Diagram(coordinateSystem(extent={{-140,-120},{140,120}})),
    Icon(coordinateSystem(extent={{-100,-100},{100,100}}), graphics={
      Rectangle(extent={{-100,100},{100,-100}}, lineColor={60,60,60}, fillColor={255,255,255},
        fillPattern=FillPattern.Solid),
      Polygon(points={{-80,70},{-20,70},{-20,-40},{-32,-75},{-68,-75},{-80,-40},{-80,70}}, lineColor={60,60,60},
        fillColor={255,235,205}, fillPattern=FillPattern.Solid),
      Polygon(points={{-62,-68},{-70,-25},{-58,-35},{-50,25},{-42,-35},{-30,-25},{-38,-68},{-62,-68}},
        lineColor={200,60,0}, fillColor={255,140,30}, fillPattern=FillPattern.Solid),
      Polygon(points={{-10,70},{16,70},{16,40},{3,10},{-10,40},{-10,70}}, lineColor={60,60,60},
        fillColor={220,220,220}, fillPattern=FillPattern.Solid),
      Line(points={{3,10},{3,-35},{-26,-58}}, color={60,60,60}),
      Line(points={{-50,70},{-50,85},{35,85},{35,15}}, color={0,127,255}, thickness=0.5),
      Polygon(points={{35,15},{85,45},{85,-45},{35,-15},{35,15}}, lineColor={60,60,60}, fillColor={215,235,255},
        fillPattern=FillPattern.Solid),
      Text(extent={{-150,145},{150,105}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>The four-input, three-output unit of Yang et al. (2022). The
<a href=\"modelica://ThermoLoop.CFB.Components.Furnace\">furnace</a> heats two
<a href=\"modelica://ThermoLoop.CFB.Components.HeatedVolume\">volumes</a> of the once-through steam path, which feeds the
<a href=\"modelica://ThermoLoop.CFB.Components.Turbine\">turbine</a>. Each component lists its equations.</p>
<p>The unit starts in the steady state of its first inputs. Their start values are the maximum continuous rating.</p>
<h4>Calibration</h4>
<p>The six parameters of the group Calibration are fitted by <code>scripts/calibrate_cfb.py</code> to the six steady
working conditions of the paper's Table 2, from 233 to 655 MW. That table says nothing of the dynamics, which rest on
the burn-out time, on sizes scaled from Fan et al. and on our own assumptions.</p>
<h4>Limits</h4>
<p>There is no spray water, so the main steam's temperature floats, and no wet operation of the separator. The steam's
properties hold from 12 to 32 MPa and above 2700 kJ/kg.</p>
</html>"));
end Unit;
