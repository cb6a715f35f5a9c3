import { X509Certificate, generateKeyPair, sign } from 'node:crypto';
import { promisify } from 'node:util';
import { AsnConvert } from '@peculiar/asn1-schema';
import * as x509 from '@peculiar/asn1-x509';

const COMMON_NAME = '2.5.4.3';
const SHA256_WITH_RSA = '1.2.840.113549.1.1.11';
/** RFC 5280's way to say "never". Peers pin the certificate, and a new one would be a new tub id. */
const NO_EXPIRY = new Date('9999-12-31T23:59:59Z');

const arrayBufferOf = (bytes: Uint8Array): ArrayBuffer => new Uint8Array(bytes).buffer;

/** The content of a new `node.pem`: a self-signed certificate like Foolscap's, then its private key. */
export async function createNodePem(): Promise<string> {
  const { publicKey, privateKey } = await promisify(generateKeyPair)('rsa', { modulusLength: 2048 });
  const value = new x509.AttributeValue({ utf8String: 'newpb_thingy' });
  const name = new x509.Name([
    new x509.RelativeDistinguishedName([new x509.AttributeTypeAndValue({ type: COMMON_NAME, value })]),
  ]);
  const algorithm = new x509.AlgorithmIdentifier({ algorithm: SHA256_WITH_RSA, parameters: null });
  const spki = publicKey.export({ type: 'spki', format: 'der' });
  const tbsCertificate = new x509.TBSCertificate({
    serialNumber: arrayBufferOf(Uint8Array.of(1)),
    signature: algorithm,
    issuer: name,
    subject: name,
    validity: new x509.Validity({ notBefore: new Date('2000-01-01T00:00:00Z'), notAfter: NO_EXPIRY }),
    subjectPublicKeyInfo: AsnConvert.parse(spki, x509.SubjectPublicKeyInfo),
  });
  const signature = sign('sha256', Buffer.from(AsnConvert.serialize(tbsCertificate)), privateKey);
  const certificate = new x509.Certificate({
    tbsCertificate,
    signatureAlgorithm: algorithm,
    signatureValue: arrayBufferOf(signature),
  });
  const pem = new X509Certificate(Buffer.from(AsnConvert.serialize(certificate))).toString();
  return pem + privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
}
