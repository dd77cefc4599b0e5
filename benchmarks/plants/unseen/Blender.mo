model Blender "Three streams are blended into petrol, through a mixing drum and a sampling line"
  // Our own numbers. Flows are in m3/h. Octane blends with a bonus, and vapour pressure by an index.
  input Real reformate(start = 60, min = 0, max = 100);
  input Real naphtha(start = 25, min = 5, max = 100);
  input Real butane(start = 2, min = 0, max = 12);
  input Real RONnaphtha(start = 72);
  output Real RON(start = 92) "Octane number";
  output Real RVP "Vapour pressure, kPa";
  output Real total;
  parameter Real RONreformate = 100, bonus = 6, RVPbutane = 360;
  Real drum(start = 92), index(start = 150);
initial equation
  der(drum) = 0;
  der(RON) = 0;
  der(index) = 0;
equation
  total = reformate + naphtha + butane;
  3600*30*der(drum) = RONreformate*reformate + RONnaphtha*naphtha + 93*butane + bonus*reformate*naphtha/total - total*drum;
  600*der(RON) = drum - RON;
  3600*30*der(index) = 25^1.25*reformate + 75^1.25*naphtha + RVPbutane^1.25*butane - total*index;
  RVP = index^0.8;
end Blender;
