awk -v along="$1" -v across="$2" -v load="$3" -f mesh.awk depths > bracket.inp
exec ccx -i bracket
