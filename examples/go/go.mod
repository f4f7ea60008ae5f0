module example

go 1.26.0

require ifdmct v0.0.0

replace ifdmct => ../..
