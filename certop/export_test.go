package certop

// SetBudget limits the steps that s may take for extra rows.
func (s *Solver) SetBudget(steps int) { s.budget = steps }

// CertifySlowly is Certify without its shortcut for the usual problem.
func (s *Solver) CertifySlowly(p *Problem, r *Result) error { return s.certify(p, r) }

// CertifyQuickly is that shortcut alone, and reports whether it applied.
func (s *Solver) CertifyQuickly(p *Problem, r *Result) bool { return s.quick(p, r) }
