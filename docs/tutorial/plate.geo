// A plate of 40 by 60 mm with a V-notch in its left edge.
coarse = 3;
fine = 0.5;
Point(1) = {0, 0, 0, coarse};
Point(2) = {40, 0, 0, coarse};
Point(3) = {40, 60, 0, coarse};
Point(4) = {0, 60, 0, coarse};
Point(5) = {0, 32, 0, coarse};
Point(6) = {12, 30, 0, fine};
Point(7) = {0, 28, 0, coarse};
For i In {1:7}
  Line(i) = {i, i % 7 + 1};
EndFor
Curve Loop(1) = {1:7};
Plane Surface(1) = {1};

// Fine cells where the crack will run.
Field[1] = Box;
Field[1].XMin = 11;
Field[1].XMax = 40;
Field[1].YMin = 27.5;
Field[1].YMax = 32.5;
Field[1].VIn = fine;
Field[1].VOut = coarse;
Field[1].Thickness = 6;
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;

Physical Curve("bottom") = {1};
Physical Curve("top") = {3};
Physical Surface("acrylic") = {1};
