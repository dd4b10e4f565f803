model VendorField "The solar field with a vendor's names and units"
  input Real oilFlow(unit = "l/s", start = 8);
  input Real DNI(unit = "kW/m2", start = 0.8);
  input Real inlet(unit = "K", start = 456.15);
  input Real air(unit = "K", start = 298.15);
  output Real outlet(unit = "K");
  output Real rise(unit = "K");
protected
  ThermoLoop.Solar.LumpedField field;
equation
  field.q = oilFlow / 1000;
  field.irradiance = 1000 * DNI;
  field.T_in = inlet - 273.15;
  field.T_amb = air - 273.15;
  outlet = field.T_out + 273.15;
  rise = outlet - inlet;
end VendorField;
