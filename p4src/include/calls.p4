// Before P4CertIngress, a program describes the headers that it has parsed.
// The agent sees which of these calls it makes, and refuses a topology that needs another.

P4CERT_NAME(ipv4) action p4cert_ipv4(inout p4cert_t m, in bit<8> tos, in bit<8> proto, in bit<32> src, in bit<32> dst) {
    m.network = P4CERT_IPV4;
    m.dscp = tos[7:2];
    m.ecn = tos[1:0];
    m.proto = proto;
    m.src = (bit<128>)src;
    m.dst = (bit<128>)dst;
}

// proto is the header that follows any extension headers.
P4CERT_NAME(ipv6) action p4cert_ipv6(inout p4cert_t m, in bit<8> traffic_class, in bit<8> proto,
                                     in bit<128> src, in bit<128> dst) {
    m.network = P4CERT_IPV6;
    m.dscp = traffic_class[7:2];
    m.ecn = traffic_class[1:0];
    m.proto = proto;
    m.src = src;
    m.dst = dst;
}

// The ports of TCP, UDP or SCTP.
P4CERT_NAME(ports) action p4cert_ports(inout p4cert_t m, in bit<16> src_port, in bit<16> dst_port) {
    m.has_ports = 1;
    m.src_port = src_port;
    m.dst_port = dst_port;
}

// The outer 802.1Q tag.
P4CERT_NAME(vlan) action p4cert_vlan(inout p4cert_t m, in bit<3> pcp, in bit<12> vlan) {
    m.tagged = 1;
    m.pcp = pcp;
    m.vlan = vlan;
}

// Overrules the topology's choice. Classes are numbered from 0, in the topology's order.
P4CERT_NAME(class) action p4cert_class(inout p4cert_t m, in p4cert_class_t class) {
    m.chosen = true;
    m.choice = class;
}

// After P4CertIngress, these write its marks into the packet: those of "ecn", "remark" and "untrusted".

P4CERT_NAME(mark) action p4cert_mark(in p4cert_t m, out bit<6> dscp, out bit<2> ecn) {
    dscp = m.dscp;
    ecn = m.ecn;
}

P4CERT_NAME(mark_vlan) action p4cert_mark_vlan(in p4cert_t m, out bit<3> pcp) {
    pcp = m.pcp;
}
