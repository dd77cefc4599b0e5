model Sludge "An aerated basin that nitrifies. Too much wasting or too little air washes the nitrifiers out"
  // Monod kinetics with our own numbers. Rates are per day, and concentrations in g/m3.
  input Real kLa(start = 200, min = 40, max = 300) "Aeration, 1/d";
  input Real waste(start = 0.08, min = 0.03, max = 0.4) "Share of the sludge that is wasted, 1/d";
  input Real NHin(start = 35) "Ammonium in the feed";
  output Real NH(start = 0.3) "Ammonium";
  output Real DO(start = 4) "Dissolved oxygen";
  output Real X(start = 190) "Nitrifiers";
  parameter Real mumax = 0.7, decay = 0.05, demand = 300 "Oxygen that other organisms take, per day";
  Real growth;
initial equation
  der(NH) = 0;
  der(DO) = 0;
  growth = decay + waste;
equation
  growth = mumax*NH/(1 + NH)*DO/(0.5 + DO);
  86400*der(X) = (growth - decay - waste)*X;
  86400*der(NH) = 3*(NHin - NH) - growth*X/0.24;
  86400*der(DO) = kLa*(9 - DO) - 3*DO - 18*growth*X - demand*DO/(0.2 + DO);
end Sludge;
