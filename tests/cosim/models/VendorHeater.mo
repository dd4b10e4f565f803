model VendorHeater "Heater, under other names and in other units"
  input Real duty(unit="kW", start=1);
  input Real outside(unit="degC", start=20);
  output Real inside(unit="degC");
initial equation
  der(inside) = 0;
equation
  2000*der(inside) = 1000*duty - 50*(inside - outside);
end VendorHeater;
