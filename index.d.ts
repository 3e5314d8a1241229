export * from './dist/index.js'
export { default, default as 'module.exports' } from './dist/index.js'
