import { execFileSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

/** A private certificate authority, whose files `openssl` makes in a folder. */
export function makeAuthority(folder, name = 'authority') {
  const path = (file) => join(folder, file)
  const openssl = (line) => execFileSync('openssl', line.split(' '), { cwd: folder, stdio: 'pipe' })

  function make(subject, extensions, signer) {
    writeFileSync(path(`${subject}.ext`), extensions)
    openssl(`ecparam -name prime256v1 -genkey -noout -out ${subject}.key`)
    openssl(`req -new -key ${subject}.key -subj /CN=${subject} -out ${subject}.csr`)
    openssl(
      `x509 -req -sha256 -days 2 -in ${subject}.csr -extfile ${subject}.ext -out ${subject}.crt ${signer}`,
    )
    const [certFile, keyFile] = [path(`${subject}.crt`), path(`${subject}.key`)]
    return { certFile, keyFile, cert: readFileSync(certFile), key: readFileSync(keyFile) }
  }

  return {
    file: make(name, 'basicConstraints=critical,CA:TRUE', `-signkey ${name}.key`).certFile,
    /** A certificate for a subject, and for hosts such as `DNS:models.test` or `IP:127.0.0.1`. */
    issue: (subject, hosts = [`DNS:${subject}`]) =>
      make(
        subject,
        `subjectAltName=${hosts}`,
        `-CA ${name}.crt -CAkey ${name}.key -CAcreateserial`,
      ),
  }
}
