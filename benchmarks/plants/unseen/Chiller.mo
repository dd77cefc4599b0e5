model Chiller "A chiller with a cooling tower. Faster fans and pumps spare the compressor"
  // Our own numbers. Heat and power are in kW.
  input Real fan(start = 0.95, min = 0.2, max = 1);
  input Real pump(start = 0.95, min = 0.3, max = 1);
  input Real Twet(start = 20) "Wet bulb, degC";
  output Real power "In all";
  output Real Tcond(start = 32) "Condensing temperature, degC";
  parameter Real UAtower = 260, UAcond = 420 "At full speed, kW/K";
  parameter Real efficiency = 0.55 "Of Carnot's";
  Real Tbasin(start = 26), compressor;
initial equation
  der(Tbasin) = 0;
  der(Tcond) = 0;
equation
  compressor = 1200*(Tcond - 3)/(276*efficiency);
  20000*der(Tcond) = 1200 + compressor - UAcond*pump^0.8*(Tcond - Tbasin);
  150000*der(Tbasin) = UAcond*pump^0.8*(Tcond - Tbasin) - UAtower*fan^0.7*(Tbasin - Twet);
  power = compressor + 55*fan^3 + 40*pump^3;
end Chiller;
