// A quarter of a 12 m by 8 m building on a gravel pad, in metres. The planes x = 0 and y = 0
// are planes of symmetry, and the original ground surface is z = 0.
SetFactory("OpenCASCADE");
length = 6;  width = 4;  pad = 1.5;  apron = 1;  slope = 2.25;  side = 16;  base = 14;
slot = 0.4;  slot_bottom = 0.5;  spacing = 3;
finest = 0.3;  fine = 0.55;  coarse = 3.5;  e = 1e-3;

Box(1) = {0, 0, -base, side, side, base};
Rectangle(101) = {0, 0, 0, length + apron + slope, width + apron + slope};
Rectangle(102) = {0, 0, pad, length + apron, width + apron};
Curve Loop(201) = Boundary{Surface{101};};
Curve Loop(203) = Boundary{Surface{102};};
Ruled ThruSections(2) = {201, 203};
Delete{Surface{101, 102};}

// Conditions act on outer facets, so each evaporator is a hole along y.
Box(3) = {0.5 * spacing - slot / 2, 0, slot_bottom, slot, width, slot};
Box(4) = {1.5 * spacing - slot / 2, 0, slot_bottom, slot, width, slot};
BooleanDifference(5) = {Volume{2}; Delete;}{Volume{3, 4}; Delete;};
Rectangle(301) = {0, 0, pad, length, width};
BooleanFragments{Volume{1, 5}; Delete;}{Surface{301}; Delete;}

floor() = Surface In BoundingBox{-e, -e, pad - e, length + e, width + e, pad + e};
holes() = Surface In BoundingBox{e, -e, slot_bottom - e, length, width + e, slot_bottom + slot + e};
footprint() = Surface In BoundingBox{-e, -e, -e, side - 1, side - 1, e};
tundra() = Surface In BoundingBox{-e, -e, -e, side + e, side + e, e};
tundra() -= footprint();
gravel() = Surface In BoundingBox{-e, -e, -e, side - 1, side - 1, pad + e};
gravel() -= {floor(), holes(), footprint()};
gravel() -= Surface In BoundingBox{-e, -e, -e, e, side, pad + e};
gravel() -= Surface In BoundingBox{-e, -e, -e, side, e, pad + e};

Physical Volume("pad") = Volume In BoundingBox{-e, -e, -e, side, side, pad + e};
Physical Volume("silt") = Volume In BoundingBox{-e, -e, -base - e, side + e, side + e, e};
Physical Surface("floor") = {floor()};
Physical Surface("evaporators") = {holes()};
Physical Surface("shoulder") = {gravel()};
Physical Surface("tundra") = {tundra()};
Physical Surface("base") = Surface In BoundingBox{-e, -e, -base - e, side + e, side + e, e - base};

// Cells grow with the distance from the pad, and faster downwards than sideways.
Field[1] = MathEval;
Field[1].F = Sprintf("min(%g, %g + 0.25*max(0, -z - 1) + 0.07*max(0, max(x - %g, y - %g)))",
                     coarse, fine, length + apron, width + apron);
// The steepest gradients lie between the floor and the evaporators.
Field[2] = Box;
Field[2].XMax = length;  Field[2].YMax = width + 0.5;  Field[2].ZMin = slot_bottom;  Field[2].ZMax = pad;
Field[2].VIn = finest;  Field[2].VOut = coarse;  Field[2].Thickness = 8;
Field[3] = Min;
Field[3].FieldsList = {1, 2};
Background Field = 3;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.OptimizeNetgen = 1;
