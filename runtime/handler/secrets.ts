export { hideSecrets } from '../../support/secrets.js'
