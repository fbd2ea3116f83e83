# Writes the deck of a cantilever of solid elements, from its depth at evenly spaced stations.

function node(i, j, k) { return 1 + k + (across + 1) * (j + (across + 1) * i) }

# Linear between the stations.
function depth_at(share,    place, left) {
    place = share * (NR - 1)
    left = int(place)
    return depth[left] + (place - left) * (depth[left + 1] - depth[left])
}

{ depth[NR - 1] = $1 }

END {
    print "*NODE"
    for (i = 0; i <= along; i++) for (j = 0; j <= across; j++) for (k = 0; k <= across; k++)
        printf "%d, %.6f, %.6f, %.6f\n", node(i, j, k), 1000 * i / along, 40 * j / across,
            depth_at(i / along) * (k / across - 0.5)
    print "*ELEMENT, TYPE=C3D8I, ELSET=STEEL"
    for (i = 0; i < along; i++) for (j = 0; j < across; j++) for (k = 0; k < across; k++) {
        printf "%d", ++elements
        for (up = k; up <= k + 1; up++)
            printf ", %d, %d, %d, %d", node(i, j, up), node(i + 1, j, up), node(i + 1, j + 1, up),
                node(i, j + 1, up)
        print ""
    }
    face = (across + 1) ^ 2
    print "*NSET, NSET=ROOT, GENERATE\n1, " face
    print "*NSET, NSET=END, GENERATE\n" node(along, 0, 0) ", " node(along, across, across)
    print "*NSET, NSET=TIP\n" node(along, 0, 0)
    print "*MATERIAL, NAME=STEEL\n*ELASTIC\n210000, 0.3\n*SOLID SECTION, ELSET=STEEL, MATERIAL=STEEL"
    print "*BOUNDARY\nROOT, 1, 3\n*STEP\n*STATIC"
    printf "*CLOAD\nEND, 3, %.9g\n", load / face
    print "*NODE PRINT, NSET=TIP\nU\n*END STEP"
}
