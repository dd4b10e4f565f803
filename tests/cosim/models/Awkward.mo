package Awkward "Small plants that are hard to design controllers for, each in its own way"
  model Delay "A dead time, as a chain of lags"
    parameter Integer n = 20;
    parameter Real T = 1;
    input Real u;
    output Real y;
    Real x[n](each start = 0, each fixed = true);
  equation
    der(x[1]) = (u - x[1])*n/T;
    for i in 2:n loop
      der(x[i]) = (x[i - 1] - x[i])*n/T;
    end for;
    y = x[n];
  end Delay;

  model Lag "First order with a dead time; its parameters give any gain, offset and time scale"
    parameter Real gain = 2;
    parameter Real offset = 0;
    parameter Real T = 50;
    parameter Real deadTime = 5;
    input Real u(start = 0);
    output Real y;
    Delay delayed(T = deadTime);
    Real x(start = 0, fixed = true);
  equation
    delayed.u = u;
    T*der(x) = delayed.y - x;
    y = offset + gain*x;
  end Lag;

  model SecondOrder "(lead s + 1)/(T^2 s^2 + 2 damping T s + 1): resonance, overshoot or inverse response"
    parameter Real T = 10;
    parameter Real damping = 1;
    parameter Real lead = 0;
    input Real u(start = 0);
    output Real y;
    Real x(start = 0, fixed = true);
    Real v(start = 0, fixed = true);
  equation
    T*der(x) = v;
    T*der(v) = u - x - 2*damping*v;
    y = x + lead*v/T;
  end SecondOrder;

  model Level "A pumped tank, which integrates; with swell it first moves the wrong way"
    parameter Real area = 2;
    parameter Real outflow = 0.003;
    parameter Real valveLag = 8;
    parameter Real swell = 0;
    input Real u(start = 0);
    output Real y;
    Real inflow(start = 0, fixed = true);
    Real h(start = 1.5, fixed = true);
  equation
    valveLag*der(inflow) = u - inflow;
    area*der(h) = inflow - outflow;
    y = h - swell*inflow/area;
  end Level;

  model Integrator "No lag and no offset, so nothing gives it a time scale"
    parameter Real gain = -0.5;
    input Real u(start = 0);
    output Real y(start = 0, fixed = true);
  equation
    der(y) = gain*u;
  end Integrator;

  model Valve "Static and far from linear, with an input and an output that are connected to nothing"
    input Real u(start = 0);
    input Real spare(start = 0);
    output Real y;
    output Real idle;
  equation
    y = 40*50^(u - 1);
    idle = 3;
  end Valve;

  model Neutraliser "A lag behind a titration curve: its gain peaks beside the middle of the range"
    input Real u(start = 0);
    output Real y;
    Real x(start = 0, fixed = true);
    Real sensed(start = 7, fixed = true);
  equation
    30*der(x) = u - x;
    10*der(sensed) = 7 + 3*tanh(12*(x - 0.62)) + x - sensed;
    y = sensed;
  end Neutraliser;

  model Furnace "Radiates, starts cold and takes hours"
    input Real u(start = 0, unit = "W");
    input Real ambient(start = 293, unit = "K");
    output Real y(start = 293, fixed = true, unit = "K");
    Real wall(start = 293, fixed = true);
  equation
    4e5*der(wall) = u - 400*(wall - y);
    2e6*der(y) = 400*(wall - y) - 5e-8*(y^4 - ambient^4);
  end Furnace;

  model Runaway "Unstable in open loop"
    input Real u(start = 0);
    output Real y(start = 0, fixed = true);
    Real x(start = 0, fixed = true);
  equation
    2*der(x) = u - x;
    40*der(y) = y + x;
  end Runaway;

  model Coupled "Two by two, first order in each channel; the defaults want the crossed pairing"
    parameter Real k11 = 0.5, k12 = 2, k21 = -1.5e5, k22 = 6e4;
    parameter Real T11 = 30, T12 = 20, T21 = 40, T22 = 25;
    input Real u1(start = 0);
    input Real u2(start = 0);
    output Real y1;
    output Real y2;
    Real x[4](each start = 0, each fixed = true);
  equation
    T11*der(x[1]) = u1 - x[1];
    T12*der(x[2]) = u2 - x[2];
    T21*der(x[3]) = u1 - x[3];
    T22*der(x[4]) = u2 - x[4];
    y1 = k11*x[1] + k12*x[2];
    y2 = k21*x[3] + k22*x[4];
  end Coupled;

  model FourTanks "Johansson's process; with splits that sum to under one it has a zero in the right half-plane"
    parameter Real split1 = 0.43, split2 = 0.34;
    input Real u1(start = 3);
    input Real u2(start = 3);
    output Real y1(start = 12, fixed = true);
    output Real y2(start = 13, fixed = true);
    Real h3(start = 5, fixed = true);
    Real h4(start = 5, fixed = true);
  equation
    28*der(y1) = 3.14*(sqrt(max(h3, 1e-6)) - sqrt(max(y1, 1e-6))) + split1*3.14*u1;
    32*der(y2) = 2.52*(sqrt(max(h4, 1e-6)) - sqrt(max(y2, 1e-6))) + split2*3.29*u2;
    28*der(h3) = (1 - split2)*3.29*u2 - 3.14*sqrt(max(h3, 1e-6));
    32*der(h4) = (1 - split1)*3.14*u1 - 2.52*sqrt(max(h4, 1e-6));
  end FourTanks;

  model Mixer "Hot and cold feeds into a pumped tank: the level integrates, the temperature settles"
    input Real u1(start = 0);
    input Real u2(start = 0);
    output Real y1(start = 2, fixed = true);
    output Real y2(start = 40, fixed = true);
  equation
    der(y1) = u1 + u2 - 0.02;
    max(y1, 0.05)*der(y2) = u1*(80 - y2) + u2*(15 - y2);
  end Mixer;

  model Zones "Three heated zones in a row"
    input Real u1(start = 0);
    input Real u2(start = 0);
    input Real u3(start = 0);
    output Real y1(start = 20, fixed = true);
    output Real y2(start = 20, fixed = true);
    output Real y3(start = 20, fixed = true);
    Real heater[3](each start = 0, each fixed = true);
  equation
    20*der(heater[1]) = u1 - heater[1];
    20*der(heater[2]) = u2 - heater[2];
    20*der(heater[3]) = u3 - heater[3];
    3000*der(y1) = heater[1] - 5*(y1 - 20) + 8*(y2 - y1);
    3000*der(y2) = heater[2] - 5*(y2 - 20) + 8*(y1 + y3 - 2*y2);
    3000*der(y3) = heater[3] - 5*(y3 - 20) + 8*(y2 - y3);
  end Zones;

  model Pulsing "A lag with a ripple that no input reaches"
    input Real u(start = 0);
    output Real y;
    Real x(start = 0, fixed = true);
  equation
    10*der(x) = u - x;
    y = x + 0.02*sin(0.7*time);
  end Pulsing;

  model Room "Weather inside, a heater that may wait for a switch, and a draught that can be measured"
    parameter Real C = 4e5, swing = 6;
    parameter Real waits = 0;
    input Real u(start = 0, unit = "W");
    input Real draught(start = 0, unit = "W");
    input Boolean lights(start = false);
    input Boolean u_enable(start = false);
    output Real y(start = 12, fixed = true, unit = "degC");
  equation
    C*der(y) = (if u_enable or waits < 0.5 then u else 0) - draught
      + 80*(8 - swing*cos(7.272205e-5*time) - y);
  end Room;

  model Slab "Air that answers in minutes, over a floor that takes ten days"
    input Real u(start = 0);
    output Real y;
    Real air(start = 0, fixed = true);
    Real floor_(start = 0, fixed = true);
  equation
    120*der(air) = u - air;
    864000*der(floor_) = u - floor_;
    y = 283 + 2*air + 18*floor_;
  end Slab;

  model Convector "At low flow its gain, lag and delay are all many times those at high flow"
    input Real u(start = 0.5);
    output Real y(start = 15, fixed = true);
    Real water[4](each start = 15, each fixed = true);
  equation
    8*der(water[1]) = u*(75 - water[1]) - 0.02*(water[1] - y);
    for i in 2:4 loop
      8*der(water[i]) = u*(water[i - 1] - water[i]) - 0.02*(water[i] - y);
    end for;
    40*der(y) = 0.02*(sum(water) - 4*y) - 0.2*(y - 15);
  end Convector;

  model Shaped "A lag behind a dead band, a switch or a peak, with a wave of its own"
    parameter Real gain = 10, T = 40, second = 4, power = 1;
    parameter Real deadBand = 0, threshold = -1, peak = 0;
    parameter Real wave = 0, period = 2000, away = 0;
    input Real u(start = 0);
    output Real y;
    Real x(start = away, fixed = true), z(start = away, fixed = true);
    Real opening;
  equation
    opening = if threshold < 0 then (max(u - deadBand, 0)/(1 - deadBand) + 1e-9)^power - peak*u^2
      else if u > threshold then 1 else 0;
    second*der(x) = opening + wave*sin(6.283185*time/period) - x;
    T*der(z) = x - z;
    y = 20 + gain*z;
  end Shaped;

  model Fan "Its gain is highest near zero flow, where it can start but cannot arrive"
    input Real u(start = 1);
    output Real y(start = 5, fixed = true);
  equation
    assert(u > 0 or time < 1e-9 or y < 5.001, "There is no flow");
    100*der(y) = 5 + 30*u/(u + 0.1) - y;
  end Fan;

  model Cistern "A pumped tank that overflows or runs dry"
    input Real u(start = 0);
    output Real y(start = 1, fixed = true);
  equation
    100*der(y) = u*min(1, max(2 - y, 0)*1000) - 0.3*min(1, max(y, 0)*1000);
  end Cistern;
end Awkward;
