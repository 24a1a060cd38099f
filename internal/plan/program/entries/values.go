package entries

import (
	"fmt"
	"math/big"
	"net"
	"net/netip"
	"strings"
)

// maxBits bounds a field, and so the text of its value.
const maxBits = 4096

func ones(bits int32) *big.Int {
	one := big.NewInt(1)
	return new(big.Int).Sub(new(big.Int).Lsh(one, uint(bits)), one)
}

// number reads decimal, or what begins with 0x, 0b or 0o. A leading zero alone doesn't mean octal.
func number(text string) (*big.Int, bool) {
	if len(text) > maxBits {
		return nil, false
	}
	if v, ok := new(big.Int).SetString(text, 10); ok {
		return v, true
	}
	return new(big.Int).SetString(text, 0)
}

// value reads a number, or a MAC, IPv4 or IPv6 address, for a field of so many bits.
func value(text string, bits int32) (*big.Int, error) {
	if bits < 1 || bits > maxBits {
		return nil, fmt.Errorf("its width must be from 1 to %d bits", maxBits)
	}
	text = strings.TrimSpace(text)
	v, ok := number(text)
	if ip, err := netip.ParseAddr(text); err == nil {
		v, ok = new(big.Int).SetBytes(ip.AsSlice()), true
	} else if mac, err := net.ParseMAC(text); err == nil && !ok && len(mac) == 6 {
		v, ok = new(big.Int).SetBytes(mac), true
	}
	switch {
	case !ok:
		return nil, fmt.Errorf("%.60q is neither a whole number nor a MAC, IPv4 or IPv6 address", text)
	case v.Sign() < 0 && new(big.Int).Not(v).BitLen() < int(bits):
		return v.And(v, ones(bits)), nil
	case v.Sign() < 0 || v.BitLen() > int(bits):
		return nil, fmt.Errorf("%.60s doesn't fit in %d bits", text, bits)
	}
	return v, nil
}

func encode(v *big.Int, bits int32) []byte { return v.FillBytes(make([]byte, (bits+7)/8)) }

func whole(text string, low, high uint32) (uint32, error) {
	v, ok := number(strings.TrimSpace(text))
	if !ok || !v.IsUint64() || v.Uint64() < uint64(low) || v.Uint64() > uint64(high) {
		return 0, fmt.Errorf("%.40q is not a whole number from %d to %d", text, low, high)
	}
	return uint32(v.Uint64()), nil
}

// The ranges of BMv2's packet replication.
const (
	maxPort     = 511
	maxInstance = 1<<16 - 1
	maxGroup    = 1<<15 - 1
	maxSession  = 1<<15 - 1
)
