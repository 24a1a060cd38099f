package certop_test

import (
	"fmt"
	"log"

	"github.com/p4cert/p4cert/certop"
)

// The proposal starves a queue that is about to pass its cap.
func ExampleSolver_Certify() {
	problem := certop.Problem{Capacity: 10000, Kappa: 1, Classes: []certop.Class{
		{Backlog: 9000, Envelope: 3000, QMax: 10000, QHi: 9500, Epsilon: 100, Cap: 1, Weight: 1, Service: 0},
		{Backlog: 0, Envelope: 1000, QMax: 10000, QHi: 5000, Epsilon: 100, Cap: 1, Weight: 1, Service: 10000},
	}}
	var solver certop.Solver
	var result certop.Result
	if err := solver.Certify(&problem, &result); err != nil {
		log.Fatal(err)
	}
	fmt.Println(result.Status, result.Service)
	// Output: CERTIFIED [2000 8000]
}
