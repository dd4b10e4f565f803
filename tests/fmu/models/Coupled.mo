package Coupled "One system as two models and as one"
  model Actuator "A rate-limited fuel feeder"
    input Real demand(unit = "1", start = 0.4);
    output Real flow_rate(unit = "t/h");
  initial equation
    flow_rate = 18 * demand;
  equation
    der(flow_rate) = 0.5 * tanh((18 * demand - flow_rate) / 3);
  end Actuator;

  model Boiler
    input Real fuel(unit = "kg/s", start = 1);
    output Real pressure(unit = "Pa", start = 1e6, nominal = 1e6);
  initial equation
    pressure = 2.5e5 * fuel ^ 2;
  equation
    der(pressure) = 2e4 * (fuel - sqrt(pressure / 2.5e5));
  end Boiler;

  model Whole
    input Real demand(unit = "1", start = 0.4);
    output Real pressure(unit = "Pa");
    Actuator feeder;
    Boiler boiler;
  equation
    feeder.demand = demand;
    boiler.fuel = feeder.flow_rate / 3.6;
    pressure = boiler.pressure;
  end Whole;
end Coupled;
