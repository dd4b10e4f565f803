within ThermoLoop;
package Icons "Icons shared by the library"
  extends ThermoLoop.Icons.Package;
  annotation (Documentation(info="<html><p>Extend one of these classes to take on its icon.</p></html>"));
end Icons;
