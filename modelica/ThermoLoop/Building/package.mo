within ThermoLoop;
package Building "A heated building"
  extends ThermoLoop.Icons.Package;
  annotation (Documentation(info="<html>
<p>A building stores heat for days, and its comfort band leaves room to use that. It is the plant on which to try
forecasts, tariffs and on/off inputs.</p>
</html>"));
end Building;
