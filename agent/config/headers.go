package config

import "slices"

func (p *parser) chooseHeaders() {
	codes := p.top.ClassOfDSCP()
	for i := range p.top.Traffic {
		f := &p.top.Traffic[i]
		f.Header = Header{Proto: 17, DSCP: uint8(max(0, slices.Index(codes[:], f.Class)))}
		if f.TCP {
			f.Header.Proto = 6
		}
	}
}
