within ThermoLoop.CFB;
package Interfaces "Connectors for water and steam"
  extends ThermoLoop.Icons.Package;
  annotation (Documentation(info="<html><p>Join one outlet to one inlet. The flow is taken not to reverse, so the
outlet states the enthalpy.</p></html>"));
end Interfaces;
