package Trials "Small plants, each hard to identify in its own way"
  model Linear "gain (1 + lead s)/((slow s + 1)(fast s + 1)) + direct, with a lag that may start away from rest"
    parameter Real gain = 2, slow = 100, fast = 10, lead = 0, direct = 0, bias = 0, away = 0;
    input Real u(start = 0);
    input Real unused(start = 0);
    output Real y;
    Real x1(start = away, fixed = true), x2(start = 0, fixed = true);
  equation
    slow*der(x1) = u - x1;
    fast*der(x2) = x1 - x2;
    y = bias + direct*u + gain*(x2 + lead*der(x2));
  end Linear;

  model Coarse "A lag behind a sensor whose resolution is half of what a 5 % step does"
    input Real u(start = 0.5);
    output Real y;
    Real x(start = 0, fixed = true);
  equation
    60*der(x) = 25*u - x;
    y = 0.3*floor(x/0.3);
  end Coarse;

  model Static
    input Real u(start = 1);
    input Real d(start = 1);
    output Real y;
  equation
    y = 3*u - 2*d;
  end Static;

  model Pipe "A dead time, as a chain of lags, before a lag"
    parameter Integer n = 40;
    parameter Real delay = 60, lag = 30;
    input Real u(start = 0);
    output Real y(start = 0, fixed = true);
    Real x[n](each start = 0, each fixed = true);
  equation
    delay/n*der(x[1]) = u - x[1];
    for i in 2:n loop
      delay/n*der(x[i]) = x[i - 1] - x[i];
    end for;
    lag*der(y) = -4*x[n] - y;
  end Pipe;

  model Spring
    parameter Real frequency = 2, damping = 0.1, plucked = 0;
    input Real u(start = 0);
    output Real y(start = plucked, fixed = true);
    Real v(start = 0, fixed = true);
  equation
    der(y) = v;
    der(v) = frequency^2*(u - y) - 2*damping*frequency*v;
  end Spring;

  model Store "An integrator behind a lag; with feedback > 0 it is unstable"
    parameter Real area = 50, lag = 8, feedback = 0, capacity = 1e9;
    input Real u(start = 1);
    input Real d(start = 2);
    output Real y(start = 5, fixed = true);
    Real inflow(start = 2, fixed = true);
  equation
    lag*der(inflow) = u - inflow;
    der(y) = (inflow - d)/area + feedback*(y - 5);
    assert(abs(y - 5) < capacity, "The store overflowed or ran dry");
  end Store;

  model Collector "Flow times temperature: gain and time constant change with the flow, and night leaves no gain"
    input Real u(start = 1);
    input Real d(start = 800);
    output Real y(start = 0, fixed = true);
  equation
    200*der(y) = 0.1*d - u*y;
  end Collector;

  model Column "Two coupled loops in very different units"
    input Real u(start = 0);
    input Real v(start = 0);
    output Real y;
    output Real z;
    Real x[4](each start = 0, each fixed = true);
  equation
    1000*der(x[1]) = 12.8*u - x[1];
    1260*der(x[2]) = -18.9e-4*v - x[2];
    650*der(x[3]) = 6.6*u - x[3];
    40*der(x[4]) = -19.4e-4*v - x[4];
    y = 1e5 + 1e3*(x[1] + x[2]);
    z = 1e-6*(x[3] + x[4]);
  end Column;
end Trials;
