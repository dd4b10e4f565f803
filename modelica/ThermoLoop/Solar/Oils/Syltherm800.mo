within ThermoLoop.Solar.Oils;
record Syltherm800 "Syltherm 800 silicone oil"
  extends ThermoLoop.Solar.Oils.Oil(rho0=934.65, rho1=-0.6475, rho2=-7.8125e-4, c0=1574.2, c1=1.7075);
  annotation (Documentation(info="<html>
<p>Least-squares fit to these values:</p>
<table border=\"1\" cellspacing=\"0\" cellpadding=\"3\">
<tr><td>T, degC</td><td>120</td><td>200</td><td>280</td><td>360</td></tr>
<tr><td>rho, kg/m3</td><td>846</td><td>773</td><td>693</td><td>600</td></tr>
<tr><td>c, J/(kg K)</td><td>1779</td><td>1916</td><td>2052</td><td>2189</td></tr>
</table>
</html>"));
end Syltherm800;
