// A road embankment in section, in metres. The original ground surface is y = 0.
crest = 4.5;  height = 2;  toe = crest + 2 * height;
board = 3.9;  board_bottom = 0.9;  board_top = 1.0;
peat = 0.35;  side = 25;  base = 20;

// Cell sizes: fine wherever the ground freezes and thaws.
fine = 0.22;  thin = 0.15;  far = 0.3;  coarse = 3.5;

Point(1) = {-side, 0, 0, far};        Point(2) = {-toe, 0, 0, fine};
Point(3) = {-crest, height, 0, fine}; Point(4) = {crest, height, 0, fine};
Point(5) = {toe, 0, 0, fine};         Point(6) = {side, 0, 0, far};
Point(7) = {side, -peat, 0, far};     Point(8) = {toe, -peat, 0, fine};
Point(9) = {-toe, -peat, 0, fine};    Point(10) = {-side, -peat, 0, far};
Point(11) = {-side, -base, 0, coarse}; Point(12) = {side, -base, 0, coarse};
Point(13) = {-board, board_bottom, 0, thin}; Point(14) = {board, board_bottom, 0, thin};
Point(15) = {board, board_top, 0, thin};     Point(16) = {-board, board_top, 0, thin};

For i In {1:9}
  Line(i) = {i, i + 1};
EndFor
Line(10) = {10, 1};  Line(11) = {2, 5};
Line(12) = {10, 11}; Line(13) = {11, 12}; Line(14) = {12, 7};
Line(15) = {13, 14}; Line(16) = {14, 15}; Line(17) = {15, 16}; Line(18) = {16, 13};

Curve Loop(1) = {15:18};          Plane Surface(1) = {1};
Curve Loop(2) = {2:4, -11};       Plane Surface(2) = {2, 1};
Curve Loop(3) = {1, 11, 5:10};    Plane Surface(3) = {3};
Curve Loop(4) = {7:9, 12:14};     Plane Surface(4) = {4};

Physical Surface("board") = {1};
Physical Surface("fill") = {2};
Physical Surface("peat") = {3};
Physical Surface("silt") = {4};
Physical Curve("pavement") = {3};
Physical Curve("windward_slope") = {2};
Physical Curve("lee_slope") = {4};
Physical Curve("tundra") = {1, 5};
Physical Curve("base") = {13};
