package classify

// Need is something that a topology asks of a switch's program, beyond sorting IPv4 by DSCP.
type Need int

// The needs.
const (
	// NeedRules is any match, and the next three are matches on what a program must supply.
	NeedRules Need = iota
	NeedPorts
	NeedVLAN // vlan or pcp
	NeedIPv6
	NeedRemark
	NeedDistrust
	// NeedControl is the top-level key "control".
	NeedControl
	// Needs is how many there are.
	Needs
)

// String names what the file says.
func (n Need) String() string {
	return [Needs]string{"a match", "a match on ports", "a match on vlan or pcp", "a match on IPv6", "remark", "an untrusted link", "control"}[n]
}

// First returns the first of the needs that are asked for, and where.
func First[Place any](asked map[Need]Place) (need Need, at Place, found bool) {
	for need = range Needs {
		if at, found = asked[need]; found {
			break
		}
	}
	return need, at, found
}
