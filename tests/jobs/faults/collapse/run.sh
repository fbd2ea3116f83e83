ccx -i bar > log.ccx 2>&1
echo done
