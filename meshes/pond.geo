// Half a section through a round pond, in metres: x is the radius, and the tundra is y = 0.
floor = 12;  rim = 16;  water = 2;  peat = 0.35;  side = 40;  base = 45;
fine = 0.25;  far = 0.28;  talik = 0.6;  coarse = 5;

Point(1) = {0, -water, 0, 0.4};  Point(2) = {floor, -water, 0, fine};
Point(3) = {rim - peat * (rim - floor) / water, -peat, 0, fine};
Point(4) = {rim, 0, 0, fine};    Point(5) = {side, 0, 0, far};
Point(6) = {side, -peat, 0, far};
Point(7) = {side, -base, 0, coarse};  Point(8) = {0, -base, 0, coarse};
Point(9) = {0, -14, 0, talik};

For i In {1:8}
  Line(i) = {i, i + 1};
EndFor
Line(9) = {9, 1};  Line(10) = {3, 6};

Curve Loop(1) = {3:5, -10};        Plane Surface(1) = {1};
Curve Loop(2) = {1, 2, 10, 6:9};   Plane Surface(2) = {2};

// Keep the cells small wherever the talik will reach.
Field[1] = Box;
Field[1].XMax = rim;  Field[1].YMin = -12;  Field[1].ZMin = -1;  Field[1].ZMax = 1;
Field[1].VIn = talik;  Field[1].VOut = coarse;  Field[1].Thickness = 15;
Background Field = 1;

Physical Surface("peat") = {1};
Physical Surface("silt") = {2};
Physical Curve("bed") = {1};
Physical Curve("bank") = {2, 3};
Physical Curve("tundra") = {4};
Physical Curve("base") = {7};
