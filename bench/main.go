// Command bench prints the benchmark problems of one kind and size as JSON
// lines, each with certop's answer, for compare.py to give to other solvers.
package main

import (
	"flag"
	"log"
	"os"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/eval/benchcase"
	"github.com/p4cert/p4cert/internal/format/certifyio"
)

func main() {
	kind := flag.String("kind", "plain", "kind of problem, as docs/performance.md lists them")
	classes := flag.Int("classes", 8, "classes in each problem, at least 8")
	flag.Parse()
	if benchcase.Kinds[*kind] == nil || *classes < 8 {
		flag.Usage()
		os.Exit(2)
	}
	var solver certop.Solver
	var r certop.Result
	for _, p := range benchcase.Problems(*kind, *classes) {
		if err := solver.Certify(&p, &r); err != nil {
			log.Fatal(err)
		}
		line := append(certifyio.AppendProblem([]byte("{"), &p), ',')
		if _, err := os.Stdout.Write(append(certifyio.AppendResult(line, &r), "}\n"...)); err != nil {
			log.Fatal(err)
		}
	}
}
