// p4cert's classes, meters, weights and counters, for a v1model program.
//
//   #include "p4cert.p4"    after v1model.p4
//   p4cert_t p4cert;        in the metadata
//   p4cert_tag_t p4cert;    in the headers
//
// At the end of ingress, once the packet has its port:
//
//   if (hdr.ipv4.isValid()) p4cert_ipv4(meta.p4cert, hdr.ipv4.diffserv, hdr.ipv4.protocol, hdr.ipv4.srcAddr, hdr.ipv4.dstAddr);
//   P4CertIngress.apply(meta.p4cert, standard_metadata);
//   if (hdr.ipv4.isValid()) p4cert_mark(meta.p4cert, hdr.ipv4.diffserv[7:2], hdr.ipv4.diffserv[1:0]);
//
// At the end of egress:
//
//   P4CertEgress.apply(meta.p4cert, standard_metadata, hdr.ethernet.etherType, hdr.p4cert);
//
// In the deparser, right after the Ethernet header:
//
//   packet.emit(hdr.p4cert);
//
// A program that reads enq_qdepth or deq_qdepth also begins egress with:
//
//   P4CertDepth.apply(meta.p4cert, standard_metadata);
#ifndef P4CERT_P4
#define P4CERT_P4

// A compiler keeps this even if nothing else is used, so the agent can tell that mistake from another program.
error { P4CertIncluded }

#include "shared.p4"
#include "calls.p4"
#include "v1switch.p4"

#endif
