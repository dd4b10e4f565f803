within ThermoLoop.Circuits;
package Liquids "Liquids of constant density and heat capacity"
  extends ThermoLoop.Icons.Package;
end Liquids;
