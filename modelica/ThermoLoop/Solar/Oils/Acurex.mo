within ThermoLoop.Solar.Oils;
record Acurex "The oil of the ACUREX field (Andrade et al. 2012)"
  extends ThermoLoop.Solar.Oils.Oil(rho0=903, rho1=-0.672, c0=1820, c1=3.478);
  annotation (Documentation(info="<html><p>The paper prints 3.748 for <code>c1</code>. Other work on this field has
3.478, which also comes closer to the paper's own nominal point.</p></html>"));
end Acurex;
