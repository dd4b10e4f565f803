model Rooms "One heater and three rooms in a row, the last of which has a stove"
  input Real Q(unit="W", min=0, max=4000, start=1000);
  input Real stove(unit="W", start=0);
  output Real T1(unit="K");
  output Real T2(unit="K");
  output Real T3(unit="K");
initial equation
  der(T1) = 0;
  der(T2) = 0;
  der(T3) = 0;
equation
  1000*der(T1) = Q - 50*(T1 - 280);
  1500*der(T2) = 40*(T1 - T2) - 10*(T2 - 280);
  2000*der(T3) = stove + 40*(T2 - T3) - 10*(T3 - 280);
end Rooms;
