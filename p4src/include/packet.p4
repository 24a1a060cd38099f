// What p4cert knows of a packet.

// A frame that is not described as IP is control traffic.
const bit<2> P4CERT_CONTROL = 0;
const bit<2> P4CERT_IPV4    = 1;
const bit<2> P4CERT_IPV6    = 2;

struct p4cert_t {
    // Its headers. An IPv4 address takes the low bits.
    bit<2>   network;
    bit<6>   dscp;
    bit<2>   ecn;
    bit<8>   proto;
    bit<128> src;
    bit<128> dst;
    bit<1>   has_ports;
    bit<16>  src_port;
    bit<16>  dst_port;
    bit<1>   tagged;
    bit<3>   pcp;
    bit<12>  vlan;

    // The port that it came by.
    bit<1> transit;  // a neighbour's contract covers it
    bit<1> int_peer; // its INT headers are a switch's, not a host's payload

    // Its queue.
    bool           chosen; // the program asks for the class choice
    p4cert_class_t choice;
    bool           sorted; // it has been through P4CertIngress, and is not control traffic
    bool           has_queue;
    p4cert_port_t  port;
    p4cert_class_t class;

    // What the meters made of it.
    bool admitted;
    bool yellow;
}
