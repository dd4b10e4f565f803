within ThermoLoop;
package BioGrate "A 15 MW grate boiler that burns wet wood"
  extends ThermoLoop.Icons.Package;
  annotation (Documentation(info="<html>
<p><a href=\"modelica://ThermoLoop.BioGrate.Boiler\">Boiler</a> is the plant of Sarkar et al. (2017), whose paper gives
six linear equations and none of their coefficients. The model here is built from balances of fuel, water, oxygen and
energy, and linearises to the form of those equations. Every coefficient is ours.</p>
<p>Inside the components the units are kg, kmol, s, MJ and MW, which need no conversion factors.</p>
<h4>Source</h4>
<p>P. Sarkar, J. Kortela, A. Boriouchkine, E. Zattoni, S.-L. J&auml;ms&auml;-Jounela: Data-reconciliation based
fault-tolerant model predictive control for a biomass boiler. Energies 10, 194, 2017.</p>
</html>"));
end BioGrate;
