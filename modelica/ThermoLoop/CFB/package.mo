within ThermoLoop;
package CFB "A 660 MW ultra-supercritical circulating fluidised bed boiler and its turbine"
  extends ThermoLoop.Icons.Package;
  annotation (Documentation(info="<html>
<p><a href=\"modelica://ThermoLoop.CFB.Unit\">Unit</a> is the plant of Yang et al. (2022), whose paper gives six
steady working conditions but no equations. The model here is built from balances of carbon, oxygen, mass and energy,
and fitted to those conditions.</p>
<p>Inside the components the units are kg, s, m3, MPa, MJ and MW, which need no conversion factors.</p>
<h4>Sources</h4>
<ul>
<li>C. Yang, T. Zhang, Z. Zhang, L. Sun: MLD-MPC for ultra-supercritical circulating fluidized bed boiler unit using
subspace identification. Energies 15, 5476, 2022.</li>
<li>H. Fan et al., Applied Energy 189, 2017, and Energy 226, 2021: the steam volume, metal heat capacity, pressure
drop and turbine lag of 1000 MW once-through units, scaled here to 660 MW.</li>
</ul>
</html>"));
end CFB;
