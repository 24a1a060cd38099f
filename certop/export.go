package certop

// RouteFractions adds to inflow what one edge carries of a port's exports: a
// share fractions[i] of class i. Fractions are upper bounds, so those of a
// port's edges may sum to more than 1. The slices must be equally long.
func RouteFractions(inflow, export, fractions []float64) {
	for i, z := range export {
		inflow[i] += fractions[i] * z
	}
}

// RouteMatrix is RouteFractions for an edge that maps classes: matrix[j][i] is
// the share of the sender's class i that arrives in the receiver's class j.
func RouteMatrix(inflow, export []float64, matrix [][]float64) {
	for j, row := range matrix {
		for i, z := range export {
			inflow[j] += row[i] * z
		}
	}
}
