module example.com/wiredouble

go 1.19
