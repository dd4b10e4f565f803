within ThermoLoop;
package Solar "Line-focus solar collector fields cooled by oil"
  extends ThermoLoop.Icons.Package;
  annotation (Documentation(info="<html>
<p>In each plant a pump drives oil through a sunlit tube, and the flow sets the outlet temperature.
<code>Field</code>, <code>FresnelField</code> and <code>EuroTrough</code> take their heat balances from
<code>Components.Tube</code> and add their own optics, film coefficient and losses. <code>LumpedField</code> is a
single balance. <code>StorageField</code> adds a tank and a load, and is drawn from <code>Circuits</code>.</p>
<p>Each starts in steady state at its initial inputs, and runs through cold starts, nights and stopped pumps. The
<code>start</code> values of the inputs are a sunny working point.</p>
</html>"));
end Solar;
