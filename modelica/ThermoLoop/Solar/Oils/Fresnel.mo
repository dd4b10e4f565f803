within ThermoLoop.Solar.Oils;
record Fresnel "The oil of the linear Fresnel plant (Lu and Dong 2017)"
  extends ThermoLoop.Solar.Oils.Oil(rho0=800, c0=2600);
  annotation (Documentation(info="<html><p>The paper takes both properties as constant.</p></html>"));
end Fresnel;
