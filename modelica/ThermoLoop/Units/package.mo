within ThermoLoop;
package Units "Quantities with their units"
  extends ThermoLoop.Icons.Package;

  type Time = Real(final unit="s");
  type Length = Real(final unit="m");
  type Area = Real(final unit="m2");
  type Volume = Real(final unit="m3");
  type Angle = Real(final unit="rad");
  type Mass = Real(final unit="kg");
  type Density = Real(final unit="kg/m3");
  type MassFlowRate = Real(final unit="kg/s");
  type VolumeFlowRate = Real(final unit="m3/s");
  type Temperature_degC = Real(final unit="degC");
  type Temperature = Real(final unit="K", min=0);
  type TemperatureDifference = Real(final unit="K");
  type Energy = Real(final unit="J");
  type Power = Real(final unit="W");
  type Power_MW = Real(final unit="MW");
  type PowerPerLength = Real(final unit="W/m");
  type Irradiance = Real(final unit="W/m2");
  type Pressure = Real(final unit="Pa");
  type Pressure_bar = Real(final unit="bar");
  type Pressure_MPa = Real(final unit="MPa");
  type SpecificEnergy = Real(final unit="J/kg");
  type SpecificEnergy_kJ = Real(final unit="kJ/kg");
  type SpecificEnergy_MJ = Real(final unit="MJ/kg");
  type SpecificHeatCapacity = Real(final unit="J/(kg.K)");
  type HeatTransferCoefficient = Real(final unit="W/(m2.K)");
  type ThermalConductance = Real(final unit="W/K");
  type Fraction = Real(final unit="1", min=0, max=1);

  annotation (Documentation(info="<html><p>Units are SI unless the name says otherwise. The plants keep the units of
their papers and of the control room, such as degC and MW.</p></html>"));
end Units;
