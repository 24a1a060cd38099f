package secure

import (
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Right is something that a certificate lets its holder do. The certificate
// gives it as a URI among its subject's alternative names, after "p4cert:".
type Right string

// The rights that name no switch.
const (
	// Observer may read status, metrics, the page and a switch's telemetry.
	Observer Right = "observer"
	// Operator may do that with an agent, and flag its classes.
	Operator Right = "operator"
	// Proposer may receive observations and answer with proposals.
	Proposer Right = "proposer"
)

// anyPeer and anyAgent ask for a right for whichever switch. No name makes Peer
// or Agent return one of them, so a client can't ask for it by what it sends.
const (
	anyPeer  Right = "*peer/"
	anyAgent Right = "*agent/"
)

// Peer may send and receive the named switch's contracts.
func Peer(name string) Right { return Right("peer/" + name) }

// Agent may control the named switch, and report on it to a central proposer.
func Agent(name string) Right { return Right("agent/" + name) }

const scheme = "p4cert"

func (r Right) String() string {
	if r == anyPeer || r == anyAgent {
		r = r[1:] + "SWITCH"
	}
	return scheme + ":" + string(r)
}

func (r Right) grants(wanted Right) bool {
	if wanted == anyPeer || wanted == anyAgent {
		return strings.HasPrefix(string(r), string(wanted[1:]))
	}
	return r == wanted
}

var errNoCertificate = errors.New("a client certificate is needed")

// allow returns nil if the other end's verified certificate has one of the rights.
func allow(state *tls.ConnectionState, wanted ...Right) error {
	if state == nil || len(state.VerifiedChains) == 0 {
		return errNoCertificate
	}
	leaf := state.VerifiedChains[0][0]
	for _, uri := range leaf.URIs {
		if uri.Scheme == scheme && slices.ContainsFunc(wanted, Right(uri.Opaque).grants) {
			return nil
		}
	}
	names := make([]string, len(wanted))
	for i, right := range wanted {
		names[i] = right.String()
	}
	return fmt.Errorf("the certificate of %.64q lacks the right %.200s", leaf.Subject.CommonName, strings.Join(names, " or "))
}
