package Tanks
  partial model Tank
    input Real inflow(start=1);
    input Real spill(start=0) "A second feed";
    output Real level(start=1);
  end Tank;

  model Cone "Its gain and time constant grow many times over with the level"
    extends Tank;
    parameter Real drain = 1;
    output Real outflow;
  initial equation
    level = max((inflow + spill)/drain, 0.1)^2;
  equation
    outflow = drain*sqrt(max(level, 1e-6));
    (5 + 10*level^2)*der(level) = inflow + spill - outflow;
  end Cone;

  model Linear
    extends Tank(level(fixed=true));
  equation
    50*der(level) = inflow + spill - level;
  end Linear;

  model Spilling "Near the top, any second feed makes it overflow"
    extends Linear;
  equation
    assert(level < 2 or abs(spill) < 1e-9, "The tank has overflowed.");
  end Spilling;

  model Pumped "It integrates"
    extends Tank(level(fixed=true));
  equation
    50*der(level) = inflow + spill - 1;
  end Pumped;
end Tanks;
