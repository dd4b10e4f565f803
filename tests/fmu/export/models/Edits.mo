package Edits "What engineers add to a plant. Each has the same input u, and shows what it does in y"
  import Modelica.Blocks.*;

  partial model Edit
    Real u = 3 + 2*sin(time/5);
    output Real y;
  end Edit;

  model Peak
    extends Edit(y(start = 3, fixed = true));
  equation
    der(y) = if u >= y then max(der(u), 0) else 0;
  end Peak;

  model InnerLoop
    extends Edit(y = lag.y);
    Continuous.LimPID pid(k = 2, Ti = 5, Td = 0.5, yMax = 4, yMin = 0, initType = Types.Init.InitialState, u_s = u, u_m = y);
    Continuous.FirstOrder lag(T = 4, initType = Types.Init.InitialState, u = pid.y);
  end InnerLoop;

  model Slew
    extends Edit(y = limiter.y);
    Nonlinear.SlewRateLimiter limiter(Rising = 0.2, Td = 0.01, u = u);
  end Slew;

  model Delays
    extends Edit(y = varying.y + pade.y);
    Nonlinear.FixedDelay constant_(delayTime = 2.3, u = u);
    Nonlinear.VariableDelay varying(delayMax = 6, delayTime = 3 + sin(time/3), u = constant_.y);
    Nonlinear.PadeDelay pade(delayTime = 2, n = 3, balance = true, u = u);
  end Delays;

  model Backlash
    extends Edit(y(start = 3, fixed = true));
  equation
    der(y) = if u > y + 0.5 then 20*(u - y - 0.5) elseif u < y - 0.5 then 20*(u - y + 0.5) else 0;
  end Backlash;

  model Quantised
    extends Edit(y = 0.25*floor(zone.y/0.25 + 0.5));
    Nonlinear.DeadZone zone(uMax = 3.3, uMin = 2.9, u = u);
  end Quantised;

  model Sampled
    extends Edit(y = late.y + filter.y);
    Discrete.ZeroOrderHold held(samplePeriod = 1.7, u = u);
    Discrete.UnitDelay late(samplePeriod = 1.7, u = held.y);
    Discrete.TransferFunction filter(samplePeriod = 0.9, b = {0.3}, a = {1, -0.7}, u = u);
  end Sampled;

  model OnOff
    extends Edit(y(start = 1, fixed = true));
    Logical.OnOffController relay(bandwidth = 1, reference = u, u = y);
    Logical.Timer timer(u = relay.y);
    MathBoolean.OnDelay wait(delayTime = 0.7, u = relay.y);
    Logical.Switch switch(u1 = 1 + 0.1*timer.y, u2 = wait.y, u3 = -0.7);
  equation
    der(y) = switch.y;
  end OnOff;

  model Batch
    extends Edit(y(start = 0, fixed = true));
    type Phase = enumeration(fill, heat, drain);
    Phase phase(start = Phase.fill, fixed = true);
    discrete Real since(start = 0, fixed = true);
  algorithm
    when pre(phase) == Phase.fill and y > 5 then
      phase := Phase.heat;
      since := time;
    elsewhen pre(phase) == Phase.heat and time > pre(since) + 4.1 then
      phase := Phase.drain;
    elsewhen pre(phase) == Phase.drain and y < 1 then
      phase := Phase.fill;
    end when;
  equation
    der(y) = if phase == Phase.fill then u elseif phase == Phase.drain then -sqrt(max(y, 0)) else 0;
  end Batch;

  model MovingAverage
    extends Edit(y = sum(last)/4);
    discrete Real last[4](each start = 0, each fixed = true);
  equation
    when sample(0.1, 1.3) then
      last = cat(1, {u}, pre(last[1:3]));
    end when;
  end MovingAverage;

  model Means
    extends Edit(y = mean.y + root.y + running.y);
    Math.Mean mean(f = 1/4.3, u = u);
    Math.RootMeanSquare root(f = 1/3.1, u = u);
    Math.ContinuousMean running(u = u);
  end Means;

  model SampledPeak
    extends Edit(y = peak.y);
    Sources.SampleTrigger trigger(period = 1.1);
    Discrete.TriggeredMax peak(u = u, trigger = trigger.y);
  end SampledPeak;

  model Schedules
    extends Edit(y = trapezoid.y + pulse.y + saw.y + ramp.y + (if on.y then 1 else 0) + stage.y);
    Sources.Trapezoid trapezoid(amplitude = 2, rising = 1, width = 2, falling = 1.5, period = 7.3);
    Sources.Pulse pulse(period = 4.7, width = 30);
    Sources.SawTooth saw(period = 3.3);
    Sources.TimeTable ramp(table = [0, 0; 10.2, 3; 10.2, 1; 50, 2]);
    Sources.BooleanTable on(table = {2.2, 9.1, 20.3});
    Sources.IntegerTable stage(table = [0, 1; 7.7, 3]);
  end Schedules;

  model Maps
    extends Edit(y = map.y + sum(curves.y) + day.y[1]);
    Tables.CombiTable2Ds map(table = [0, 0, 20, 45; 1, 2, 3, 7; 3, 3, 5, 6; 4, 1, 0, 4],
      smoothness = Types.Smoothness.ContinuousDerivative, u1 = u, u2 = time);
    Tables.CombiTable1Dv curves(table = [0, 0, 1; 2, 1, 4; 3, 4, 2; 6, 5, 0],
      smoothness = Types.Smoothness.MonotoneContinuousDerivative1, u = {u, u/2});
    Sources.CombiTimeTable day(table = [0, 1; 3.2, 4; 7.4, 1], extrapolation = Types.Extrapolation.Periodic,
      smoothness = Types.Smoothness.ConstantSegments);
  end Maps;

  model Interpolated
    extends Edit(y = Modelica.Math.Vectors.interpolate({0, 2, 4, 6}, {0, 1, 5, 6}, u));
  end Interpolated;

  model Formulas
    extends Edit(y = Modelica.Math.Polynomials.evaluate({1, -2, 3}, u) + Modelica.Units.Conversions.to_degC(300 + u)
      + Modelica.Math.Vectors.norm({u, 1}));
  end Formulas;

  model Regularised
    import Modelica.Fluid.Utilities.*;
    extends Edit(y = regRoot(u - 3, 0.1) + regStep(u - 3, 1, 2, 0.2) + regSquare(u - 3));
  end Regularised;

  model Wall
    import Heat = Modelica.Thermal.HeatTransfer;
    extends Edit(y = sensor.T);
    Heat.Components.HeatCapacitor wall(C = 50, T(start = 300, fixed = true));
    Heat.Components.BodyRadiation radiation(Gr = 0.5);
    Heat.Components.Convection convection(Gc = u);
    Heat.Sources.PrescribedHeatFlow heater(Q_flow = 100*u);
    Heat.Celsius.TemperatureSensor sensor;
    ThermoLoop.Circuits.Surroundings air(T = 7);
  equation
    connect(heater.port, wall.port);
    connect(sensor.port, wall.port);
    connect(wall.port, radiation.port_a);
    connect(wall.port, convection.solid);
    connect(radiation.port_b, air.heatPort);
    connect(convection.fluid, air.heatPort);
  end Wall;

  model Filtered
    extends Edit(y = filter.y);
    Continuous.Filter filter(f_cut = 0.1, order = 2, u = u);
  end Filtered;

  model Totaliser
    extends Edit(y = lead.y + total.y + damped.y);
    Continuous.TransferFunction lead(b = {1, 2}, a = {3, 2, 1}, initType = Types.Init.InitialState, u = u);
    Continuous.LimIntegrator total(outMax = 20, use_reset = true, u = u);
    Continuous.CriticalDamping damped(n = 3, f = 0.2, initType = Types.Init.InitialState, u = u);
    Sources.BooleanStep reset(startTime = 20.3);
  equation
    connect(reset.y, total.reset);
  end Totaliser;

  model StuckValve
    extends Edit(y = if time < failure then u else stuck);
    parameter Real failure = 13.3;
    discrete Real stuck(start = 0, fixed = true);
  equation
    when time >= failure then
      stuck = pre(u);
    end when;
  end StuckValve;

  model Logged
    extends Edit(y = u);
  equation
    when u > 4 then
      Modelica.Utilities.Streams.print("hot at " + String(time));
    end when;
  end Logged;

  model Branches "The flow reverses, and three streams meet"
    import ThermoLoop.Circuits.*;
    extends Edit(y = main.T[3] + east.T[1]);
    Reservoir supply(T = 20 + 10*u), eastEnd(T = 50), westEnd(T = 80);
    Pump pump(q = 0.004*(u - 2.5));
    Pipe main(n = 3, L = 2), east(n = 2, L = 3), west(n = 2, L = 1);
  equation
    connect(supply.port, pump.inlet);
    connect(pump.outlet, main.inlet);
    connect(main.outlet, east.inlet);
    connect(main.outlet, west.inlet);
    connect(east.outlet, eastEnd.port);
    connect(west.outlet, westEnd.port);
  end Branches;

  model Exchanger
    extends Edit;
    Real hot(start = 70), cold(start = 40);
  equation
    y = 100*(90 - hot);
    y = 50*u*(cold - 20);
    y = 80*((90 - cold) - (hot - 20) + 1e-3)/log((90 - cold + 1e-3)/(hot - 20));
  end Exchanger;

  model All
    Peak peak;
    output Real yPeak = peak.y;
    InnerLoop innerLoop;
    output Real yInnerLoop = innerLoop.y;
    Slew slew;
    output Real ySlew = slew.y;
    Delays delays;
    output Real yDelays = delays.y;
    Backlash backlash;
    output Real yBacklash = backlash.y;
    Quantised quantised;
    output Real yQuantised = quantised.y;
    Sampled sampled;
    output Real ySampled = sampled.y;
    OnOff onOff;
    output Real yOnOff = onOff.y;
    Batch batch;
    output Real yBatch = batch.y;
    MovingAverage movingAverage;
    output Real yMovingAverage = movingAverage.y;
    Means means;
    output Real yMeans = means.y;
    SampledPeak sampledPeak;
    output Real ySampledPeak = sampledPeak.y;
    Schedules schedules;
    output Real ySchedules = schedules.y;
    Maps maps;
    output Real yMaps = maps.y;
    Interpolated interpolated;
    output Real yInterpolated = interpolated.y;
    Formulas formulas;
    output Real yFormulas = formulas.y;
    Regularised regularised;
    output Real yRegularised = regularised.y;
    Wall wall;
    output Real yWall = wall.y;
    Filtered filtered;
    output Real yFiltered = filtered.y;
    Totaliser totaliser;
    output Real yTotaliser = totaliser.y;
    StuckValve stuckValve;
    output Real yStuckValve = stuckValve.y;
    Logged logged;
    output Real yLogged = logged.y;
    Branches branches;
    output Real yBranches = branches.y;
    Exchanger exchanger;
    output Real yExchanger = exchanger.y;
  end All;

  model MixedCircuit "Our pump and pipe between two of the standard library's boundaries"
    package Medium = Modelica.Media.Water.ConstantPropertyLiquidWater;
    parameter ThermoLoop.Circuits.Liquids.Water water(rho = 1000, cp = Medium.cp_const);
    Modelica.Fluid.Sources.Boundary_pT supply(redeclare package Medium = Medium, nPorts = 1, T = 343.15);
    Modelica.Fluid.Sources.Boundary_pT drain(redeclare package Medium = Medium, nPorts = 1);
    ThermoLoop.Circuits.Pump pump(liquid = water, q = 0.001);
    ThermoLoop.Circuits.Pipe pipe(liquid = water, n = 3, L = 5);
    output Real T = Medium.temperature_phX(1e5, inStream(drain.ports[1].h_outflow), {1}) - 273.15;
    output Real m_flow = drain.ports[1].m_flow;
  equation
    connect(supply.ports[1], pump.inlet);
    connect(pump.outlet, pipe.inlet);
    connect(pipe.outlet, drain.ports[1]);
  end MixedCircuit;
end Edits;
