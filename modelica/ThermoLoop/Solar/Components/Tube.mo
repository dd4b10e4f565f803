within ThermoLoop.Solar.Components;
partial model Tube "Heat balances of an absorber tube's wall and oil, cell by cell"
  extends ThermoLoop.Solar.Components.Collector;

  replaceable parameter ThermoLoop.Solar.Oils.Oil oil "Heat-transfer oil"
    annotation (choicesAllMatching=true, Placement(transformation(extent={{60,60},{80,80}})));
  parameter Integer n(min=1) = 20 "Number of cells along the tube";
  parameter Real loops(min=1) = 1 "Equal tubes in parallel";
  parameter ThermoLoop.Units.Length L(min=0) = 100 "Length of the tube";
  parameter ThermoLoop.Units.Length D(min=0) = 0.05 "Bore";
  parameter ThermoLoop.Units.Area A_oil(min=0) = 2e-3 "Cross-section of the oil";
  parameter ThermoLoop.Units.Area A_wall(min=0) = 3e-4 "Cross-section of the wall";
  parameter ThermoLoop.Units.Density rho_wall(min=0) = 7800 "Density of the wall (steel)";
  parameter ThermoLoop.Units.SpecificHeatCapacity c_wall(min=0) = 550 "Specific heat capacity of the wall (steel)";

  ThermoLoop.Units.Temperature_degC T[n](each start=200, each nominal=200) "Oil leaving each cell";
  ThermoLoop.Units.Temperature_degC T_wall[n](each start=200, each nominal=200) "Wall of each cell";

  // The collector that extends this model gives an equation for each of these four.
  ThermoLoop.Units.PowerPerLength absorbed "Sunlight absorbed by the wall";
  ThermoLoop.Units.PowerPerLength loss[n] "Heat lost by the wall to the air";
  ThermoLoop.Units.HeatTransferCoefficient h[n] "Film coefficient from wall to oil";
  ThermoLoop.Units.MassFlowRate m[n] "Oil flow through each cell";
protected
  constant Real pi = 3.141592653589793;
  ThermoLoop.Units.Temperature_degC T_entry[n] "Oil entering each cell";
  ThermoLoop.Units.Temperature_degC T_mean[n] "Temperature at which the oil's properties are taken";
  ThermoLoop.Units.Density rho[n] "Density of the oil";
  ThermoLoop.Units.SpecificHeatCapacity c[n] "Specific heat capacity of the oil";
  ThermoLoop.Units.PowerPerLength transferred[n] "Heat from wall to oil";
initial equation
  for i in 1:n loop
    der(T[i]) = 0;
    der(T_wall[i]) = 0;
  end for;
equation
  T_entry[1] = T_in;
  for i in 2:n loop
    T_entry[i] = T[i - 1];
  end for;
  T_out = T[n];
  Q_useful = loops*sum(m[i]*c[i]*(T[i] - T_entry[i]) for i in 1:n);

  for i in 1:n loop
    // Oil properties
    T_mean[i] = ThermoLoop.Math.smoothMin((T_entry[i] + T[i])/2, oil.T_max, 10);
    rho[i] = oil.rho0 + oil.rho1*T_mean[i] + oil.rho2*T_mean[i]^2;
    c[i] = oil.c0 + oil.c1*T_mean[i];

    // Wall balance
    transferred[i] = pi*D*h[i]*(T_wall[i] - T[i]);
    rho_wall*c_wall*A_wall*der(T_wall[i]) = absorbed - loss[i] - transferred[i];

    // Oil balance, upwind
    rho[i]*c[i]*A_oil*der(T[i]) = transferred[i] - m[i]*c[i]*(T[i] - T_entry[i])*n/L;
  end for;
  annotation (Documentation(info="<html>
<p>Per metre of tube, with x along it:</p>
<pre>rho_wall c_wall A_wall dT_wall/dt = absorbed - loss - pi D h (T_wall - T)
rho c A_oil dT/dt + m c dT/dx     = pi D h (T_wall - T)</pre>
<p>The tube is cut into <code>n</code> equal cells with upwind differences, which converge at first order and never
overshoot. The oil's properties are taken at the mean of a cell's entry and exit, so the steady heat balance closes on
any grid. Conduction along the tube is neglected, and the flow <code>m</code> must not be negative.
The tube starts in steady state.</p>
</html>"));
end Tube;
