package Plants "Small plants for nonlinear MPC"
  model Linear "Two lags"
    parameter Real gain = 2;
    parameter Real tau = 60;
    parameter Real scale = 1 "Has the same effect as the gain";
    parameter Real paint = 1 "Has none";
    input Real u(unit="kW", start=0);
    input Real d(start=0);
    Real wall(unit="degC", start=0, fixed=true);
    output Real y(unit="degC", start=0, fixed=true);
    Real energy(start=0, fixed=true) "An integrator that no sensor shows";
    Real fragile(start=0, fixed=true) "Cannot be evaluated while d is above 5";
  equation
    20*der(wall) = gain*scale*u + d - wall;
    tau*der(y) = wall - y;
    der(energy) = u*paint;
    100*der(fragile) = sqrt(5 - d) - fragile;
  end Linear;

  model Valve "A tank behind a valve whose gain grows tenfold, and more, as it opens"
    parameter Real rangeability = 50;
    input Real u(start=0.3);
    output Real y(start=0.6);
    Real flow_;
  initial equation
    der(y) = 0;
    der(flow_) = 0;
  equation
    5*der(flow_) = 10*rangeability^(u - 1) - flow_;
    40*der(y) = flow_ - y;
  end Valve;

  model Series "The reactions A -> B -> C and 2 A -> D (van de Vusse): more feed first dilutes B"
    parameter Real k1(unit="1/s") = 50/3600;
    input Real u(unit="1/s", start=25/3600) "Feed over volume";
    Real A(start=2.5);
    output Real y(start=1) "B";
  initial equation
    der(A) = 0;
    der(y) = 0;
  equation
    der(A) = u*(10 - A) - k1*A - 10/3600*A^2;
    der(y) = -u*y + k1*A - 100/3600*y;
  end Series;

  model Reactor "An exothermic stirred tank, which is unstable at 350 K"
    parameter Real k0(unit="1/s") = 1.2e9;
    parameter Real T_start = 324.5;
    parameter Real A_start = 0.877;
    input Real u(unit="K", start=300) "Coolant";
    Real A(min=0, max=1, start=A_start, fixed=true);
    output Real y(unit="K", start=T_start, fixed=true);
    Real rate;
  equation
    rate = k0*exp(-8750/y)*A;
    der(A) = (1 - A)/60 - rate;
    der(y) = (350 - y)/60 + 209.2*rate + 2.092/60*(u - y);
  end Reactor;

  model Network "A pump and two branches in an algebraic loop, a sensor of a millisecond, and a condition"
    parameter Real resistance = 2;
    input Real u(start=0.6) "Pump speed";
    Real a(start=0.3), b(start=0.3), head(start=0.2);
    Real level(start=0.5, fixed=true);
    output Real y(start=0.5, fixed=true);
  equation
    head = 2*u^2 - (a + b)^2;
    head = resistance*a*abs(a) + 0.1*a;
    head = b*abs(b) + 0.1*b;
    50*der(level) = a - (if level > 0.01 then 0.5*sqrt(level) else 5*level);
    0.001*der(y) = level - y;
  end Network;

  model Sticky "The valve passes nothing in the first third of its travel"
    input Real u(start=0.7);
    output Real y(start=0.4, fixed=true);
  equation
    30*der(y) = max(u - 0.3, 0) - y;
  end Sticky;

  model Other "Linear's names and units are not its own, and it lacks d"
    input Real power(unit="W", start=0);
    Real inner_(start=0, fixed=true);
    output Real T(unit="K", start=273.15, fixed=true);
  equation
    20*der(inner_) = 2*power/1000 - inner_;
    60*der(T) = inner_ + 273.15 - T;
  end Other;

  model Tripping
    input Real u;
    output Real y(start=0, fixed=true);
    Boolean tripped(start=false, fixed=true);
  equation
    when y > 10 then
      tripped = true;
    end when;
    der(y) = (if tripped then 0 else u) - y;
  end Tripping;

  model Late
    input Real u;
    output Real y(start=0, fixed=true);
  equation
    der(y) = delay(u, 5) - y;
  end Late;
end Plants;
